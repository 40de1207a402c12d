<!-- Written by generate.py: edit source.toml. -->
<fix type="FIX" major="4" minor="2" servicepack="0">
 <header>
  <field name="BeginString" required="Y" />
  <field name="BodyLength" required="Y" />
  <field name="MsgType" required="Y" />
  <field name="SenderCompID" required="Y" />
  <field name="TargetCompID" required="Y" />
  <field name="OnBehalfOfCompID" required="N" />
  <field name="DeliverToCompID" required="N" />
  <field name="SecureDataLen" required="N" />
  <field name="SecureData" required="N" />
  <field name="MsgSeqNum" required="Y" />
  <field name="SenderSubID" required="N" />
  <field name="SenderLocationID" required="N" />
  <field name="TargetSubID" required="N" />
  <field name="TargetLocationID" required="N" />
  <field name="OnBehalfOfSubID" required="N" />
  <field name="OnBehalfOfLocationID" required="N" />
  <field name="DeliverToSubID" required="N" />
  <field name="DeliverToLocationID" required="N" />
  <field name="PossDupFlag" required="N" />
  <field name="PossResend" required="N" />
  <field name="SendingTime" required="Y" />
  <field name="OrigSendingTime" required="N" />
  <field name="XmlDataLen" required="N" />
  <field name="XmlData" required="N" />
  <field name="MessageEncoding" required="N" />
  <field name="LastMsgSeqNumProcessed" required="N" />
 </header>
 <messages>
  <message name="Heartbeat" msgtype="0" msgcat="admin">
   <field name="TestReqID" required="N" />
  </message>
  <message name="TestRequest" msgtype="1" msgcat="admin">
   <field name="TestReqID" required="Y" />
  </message>
  <message name="ResendRequest" msgtype="2" msgcat="admin">
   <field name="BeginSeqNo" required="Y" />
   <field name="EndSeqNo" required="Y" />
  </message>
  <message name="Reject" msgtype="3" msgcat="admin">
   <field name="RefSeqNum" required="Y" />
   <field name="RefTagID" required="N" />
   <field name="RefMsgType" required="N" />
   <field name="SessionRejectReason" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
  </message>
  <message name="SequenceReset" msgtype="4" msgcat="admin">
   <field name="GapFillFlag" required="N" />
   <field name="NewSeqNo" required="Y" />
  </message>
  <message name="Logout" msgtype="5" msgcat="admin">
   <field name="NextExpectedMsgSeqNum" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
  </message>
  <message name="Logon" msgtype="A" msgcat="admin">
   <field name="EncryptMethod" required="Y" />
   <field name="HeartBtInt" required="Y" />
   <field name="RawDataLength" required="N" />
   <field name="RawData" required="N" />
   <field name="ResetSeqNumFlag" required="N" />
   <field name="NextExpectedMsgSeqNum" required="N" />
   <field name="MaxMessageSize" required="N" />
   <field name="Username" required="N" />
   <field name="Password" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
   <field name="EncryptedPasswordMethod" required="N" />
   <field name="EncryptedPasswordLen" required="N" />
   <field name="EncryptedPassword" required="N" />
   <field name="ApplicationSystemName" required="N" />
   <field name="ApplicationSystemVersion" required="N" />
   <field name="ApplicationSystemVendor" required="N" />
  </message>
  <message name="NewOrderSingle" msgtype="D" msgcat="app">
   <field name="ClOrdID" required="Y" />
   <field name="Side" required="Y" />
   <field name="ClientID" required="N" />
   <field name="ExecBroker" required="N" />
   <field name="Account" required="N" />
   <field name="OrderQty" required="N" />
   <field name="Rule80A" required="N" />
   <field name="PositionEffect" required="N" />
   <field name="CustomerOrFirm" required="N" />
   <field name="CtiCode" required="N" />
   <field name="CorrelationClOrdID" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
   <field name="HandlInst" required="N" />
   <field name="ExecInst" required="N" />
   <field name="MinQty" required="N" />
   <field name="ExDestination" required="N" />
   <field name="Symbol" required="Y" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="TransactTime" required="Y" />
   <field name="OrdType" required="Y" />
   <field name="Price" required="N" />
   <field name="StopPx" required="N" />
   <field name="Currency" required="N" />
   <field name="TimeInForce" required="N" />
   <field name="ExpireDate" required="N" />
   <field name="ExpireTime" required="N" />
   <field name="MaxFloor" required="N" />
   <field name="MaxShow" required="N" />
   <field name="ManualOrderIndicator" required="N" />
   <field name="CustOrderHandlingInst" required="N" />
   <field name="SelfMatchPreventionID" required="N" />
   <field name="SelfMatchPreventionInstruction" required="N" />
   <field name="CrossProtocol" required="N" />
   <field name="CrossLinkID" required="N" />
   <field name="CrossRole" required="N" />
  </message>
  <message name="OrderCancelRequest" msgtype="F" msgcat="app">
   <field name="OrigClOrdID" required="Y" />
   <field name="OrderID" required="N" />
   <field name="ClOrdID" required="Y" />
   <field name="ClientID" required="N" />
   <field name="ExecBroker" required="N" />
   <field name="Account" required="N" />
   <field name="Symbol" required="Y" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="Side" required="Y" />
   <field name="TransactTime" required="Y" />
   <field name="OrderQty" required="N" />
   <field name="ManualOrderIndicator" required="N" />
   <field name="CorrelationClOrdID" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
  </message>
  <message name="OrderCancelReplaceRequest" msgtype="G" msgcat="app">
   <field name="OrderID" required="N" />
   <field name="OrigClOrdID" required="Y" />
   <field name="ClOrdID" required="Y" />
   <field name="Side" required="Y" />
   <field name="ClientID" required="N" />
   <field name="ExecBroker" required="N" />
   <field name="Account" required="N" />
   <field name="OrderQty" required="N" />
   <field name="Rule80A" required="N" />
   <field name="PositionEffect" required="N" />
   <field name="CustomerOrFirm" required="N" />
   <field name="CtiCode" required="N" />
   <field name="CorrelationClOrdID" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
   <field name="HandlInst" required="N" />
   <field name="ExecInst" required="N" />
   <field name="MinQty" required="N" />
   <field name="ExDestination" required="N" />
   <field name="Symbol" required="Y" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="TransactTime" required="Y" />
   <field name="OrdType" required="Y" />
   <field name="Price" required="N" />
   <field name="StopPx" required="N" />
   <field name="Currency" required="N" />
   <field name="TimeInForce" required="N" />
   <field name="ExpireDate" required="N" />
   <field name="ExpireTime" required="N" />
   <field name="MaxFloor" required="N" />
   <field name="MaxShow" required="N" />
   <field name="ManualOrderIndicator" required="N" />
   <field name="CustOrderHandlingInst" required="N" />
   <field name="SelfMatchPreventionID" required="N" />
   <field name="SelfMatchPreventionInstruction" required="N" />
   <field name="CrossProtocol" required="N" />
   <field name="CrossLinkID" required="N" />
   <field name="CrossRole" required="N" />
  </message>
  <message name="OrderStatusRequest" msgtype="H" msgcat="app">
   <field name="OrderID" required="N" />
   <field name="ClOrdID" required="Y" />
   <field name="OrdStatusReqID" required="N" />
   <field name="ClientID" required="N" />
   <field name="ExecBroker" required="N" />
   <field name="Account" required="N" />
   <field name="Symbol" required="Y" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="Side" required="Y" />
   <field name="TransactTime" required="N" />
   <field name="ManualOrderIndicator" required="N" />
  </message>
  <message name="OrderMassCancelRequest" msgtype="q" msgcat="app">
   <field name="ClOrdID" required="Y" />
   <field name="MassCancelRequestType" required="Y" />
   <field name="Symbol" required="N" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="Side" required="N" />
   <field name="TransactTime" required="Y" />
   <field name="ManualOrderIndicator" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
  </message>
  <message name="OrderMassCancelReport" msgtype="r" msgcat="app">
   <field name="ClOrdID" required="N" />
   <field name="OrderID" required="Y" />
   <field name="MassCancelRequestType" required="Y" />
   <field name="MassCancelResponse" required="Y" />
   <field name="MassCancelRejectReason" required="N" />
   <field name="TotalAffectedOrders" required="N" />
   <field name="Symbol" required="N" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="Side" required="N" />
   <field name="TransactTime" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
  </message>
  <message name="OrderMassActionRequest" msgtype="CA" msgcat="app">
   <field name="ClOrdID" required="Y" />
   <field name="MassActionType" required="Y" />
   <field name="MassActionScope" required="Y" />
   <field name="Symbol" required="N" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="Side" required="N" />
   <field name="TransactTime" required="Y" />
   <field name="ManualOrderIndicator" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
  </message>
  <message name="OrderMassActionReport" msgtype="BZ" msgcat="app">
   <field name="ClOrdID" required="N" />
   <field name="MassActionReportID" required="Y" />
   <field name="MassActionType" required="Y" />
   <field name="MassActionScope" required="Y" />
   <field name="MassActionResponse" required="Y" />
   <field name="MassActionRejectReason" required="N" />
   <field name="TotalAffectedOrders" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
  </message>
  <message name="OrderMassStatusRequest" msgtype="AF" msgcat="app">
   <field name="MassStatusReqID" required="Y" />
   <field name="MassStatusReqType" required="Y" />
   <field name="ClientID" required="N" />
   <field name="ExecBroker" required="N" />
   <field name="Account" required="N" />
   <field name="Symbol" required="N" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="ManualOrderIndicator" required="N" />
  </message>
  <message name="ExecutionReport" msgtype="8" msgcat="app">
   <field name="OrderID" required="Y" />
   <field name="SecondaryOrderID" required="N" />
   <field name="SecondaryExecID" required="N" />
   <field name="ClOrdID" required="N" />
   <field name="OrigClOrdID" required="N" />
   <field name="OrdStatusReqID" required="N" />
   <field name="MassStatusReqID" required="N" />
   <field name="LastRptRequested" required="N" />
   <field name="ClientID" required="N" />
   <field name="ExecBroker" required="N" />
   <field name="CrossID" required="N" />
   <field name="OrigCrossID" required="N" />
   <field name="CrossType" required="N" />
   <field name="ExecID" required="Y" />
   <field name="ExecTransType" required="Y" />
   <field name="ExecRefID" required="N" />
   <field name="ExecType" required="Y" />
   <field name="OrdStatus" required="Y" />
   <field name="OrdRejReason" required="N" />
   <field name="ExecRestatementReason" required="N" />
   <field name="Account" required="N" />
   <field name="Symbol" required="Y" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="Side" required="Y" />
   <field name="OrderQty" required="N" />
   <field name="OrdType" required="N" />
   <field name="Price" required="N" />
   <field name="StopPx" required="N" />
   <field name="Currency" required="N" />
   <field name="TimeInForce" required="N" />
   <field name="ExpireDate" required="N" />
   <field name="ExpireTime" required="N" />
   <field name="ExecInst" required="N" />
   <field name="LastQty" required="N" />
   <field name="LastPx" required="N" />
   <field name="LastMkt" required="N" />
   <field name="LeavesQty" required="Y" />
   <field name="CumQty" required="Y" />
   <field name="AvgPx" required="Y" />
   <field name="TradeDate" required="N" />
   <field name="TransactTime" required="N" />
   <field name="HandlInst" required="N" />
   <field name="MinQty" required="N" />
   <field name="MaxFloor" required="N" />
   <field name="PositionEffect" required="N" />
   <field name="MaxShow" required="N" />
   <field name="MultiLegReportingType" required="N" />
   <field name="ManualOrderIndicator" required="N" />
   <field name="CorrelationClOrdID" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
  </message>
  <message name="OrderCancelReject" msgtype="9" msgcat="app">
   <field name="OrderID" required="Y" />
   <field name="SecondaryOrderID" required="N" />
   <field name="ClOrdID" required="Y" />
   <field name="OrigClOrdID" required="Y" />
   <field name="OrdStatus" required="Y" />
   <field name="Account" required="N" />
   <field name="TransactTime" required="N" />
   <field name="CxlRejResponseTo" required="Y" />
   <field name="CxlRejReason" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
  </message>
  <message name="QuoteRequest" msgtype="R" msgcat="app">
   <field name="QuoteReqID" required="Y" />
   <group name="NoRelatedSym" required="Y">
    <field name="Symbol" required="Y" />
    <field name="SymbolSfx" required="N" />
    <field name="SecurityID" required="N" />
    <field name="SecurityIDSource" required="N" />
    <field name="CFICode" required="N" />
    <field name="SecurityType" required="N" />
    <field name="SecuritySubType" required="N" />
    <field name="MaturityMonthYear" required="N" />
    <field name="MaturityDay" required="N" />
    <field name="PutOrCall" required="N" />
    <field name="StrikePrice" required="N" />
    <field name="SecurityExchange" required="N" />
    <field name="SecurityDesc" required="N" />
    <field name="Side" required="N" />
    <field name="OrderQty" required="N" />
    <field name="OrdType" required="N" />
    <field name="TransactTime" required="N" />
    <field name="Currency" required="N" />
    <field name="QuoteType" required="N" />
   </group>
   <field name="ManualOrderIndicator" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
  </message>
  <message name="QuoteAcknowledgement" msgtype="b" msgcat="app">
   <field name="QuoteReqID" required="N" />
   <field name="QuoteID" required="N" />
   <field name="QuoteStatus" required="Y" />
   <field name="QuoteRejectReason" required="N" />
   <field name="ExchangeQuoteRequestID" required="N" />
   <field name="ManualOrderIndicator" required="N" />
   <field name="Text" required="N" />
  </message>
  <message name="NewOrderCross" msgtype="s" msgcat="app">
   <field name="CrossID" required="Y" />
   <field name="CrossType" required="Y" />
   <field name="CrossPrioritization" required="Y" />
   <group name="NoSides" required="Y">
    <field name="Side" required="Y" />
    <field name="ClOrdID" required="Y" />
    <field name="ClientID" required="N" />
    <field name="ExecBroker" required="N" />
    <field name="Account" required="N" />
    <field name="OrderQty" required="N" />
    <field name="Rule80A" required="N" />
    <field name="PositionEffect" required="N" />
    <field name="CustomerOrFirm" required="N" />
    <field name="CtiCode" required="N" />
    <field name="CorrelationClOrdID" required="N" />
    <field name="Text" required="N" />
    <field name="EncodedTextLen" required="N" />
    <field name="EncodedText" required="N" />
    <field name="SideTimeInForce" required="N" />
   </group>
   <field name="HandlInst" required="N" />
   <field name="ExecInst" required="N" />
   <field name="MinQty" required="N" />
   <field name="ExDestination" required="N" />
   <field name="Symbol" required="Y" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="TransactTime" required="Y" />
   <field name="OrdType" required="Y" />
   <field name="Price" required="N" />
   <field name="StopPx" required="N" />
   <field name="Currency" required="N" />
   <field name="TimeInForce" required="N" />
   <field name="ExpireDate" required="N" />
   <field name="ExpireTime" required="N" />
   <field name="MaxFloor" required="N" />
   <field name="MaxShow" required="N" />
   <field name="ManualOrderIndicator" required="N" />
   <field name="CustOrderHandlingInst" required="N" />
   <field name="SelfMatchPreventionID" required="N" />
   <field name="SelfMatchPreventionInstruction" required="N" />
   <group name="NoLegs" required="N">
    <field name="LegSymbol" required="N" />
    <field name="LegSecurityID" required="N" />
    <field name="LegSecurityIDSource" required="N" />
    <field name="LegCFICode" required="N" />
    <field name="LegSecurityType" required="N" />
    <field name="LegMaturityMonthYear" required="N" />
    <field name="LegStrikePrice" required="N" />
    <field name="LegSecurityDesc" required="N" />
    <field name="LegRatioQty" required="N" />
    <field name="LegSide" required="N" />
    <field name="LegPrice" required="N" />
    <field name="LegOptionDelta" required="N" />
   </group>
   <field name="CrossProtocol" required="N" />
  </message>
  <message name="CrossOrderCancelReplaceRequest" msgtype="t" msgcat="app">
   <field name="OrderID" required="N" />
   <field name="CrossID" required="Y" />
   <field name="OrigCrossID" required="Y" />
   <field name="CrossType" required="Y" />
   <field name="CrossPrioritization" required="Y" />
   <group name="NoSides" required="Y">
    <field name="Side" required="Y" />
    <field name="OrigClOrdID" required="N" />
    <field name="ClOrdID" required="Y" />
    <field name="ClientID" required="N" />
    <field name="ExecBroker" required="N" />
    <field name="Account" required="N" />
    <field name="OrderQty" required="N" />
    <field name="Rule80A" required="N" />
    <field name="PositionEffect" required="N" />
    <field name="CustomerOrFirm" required="N" />
    <field name="CtiCode" required="N" />
    <field name="CorrelationClOrdID" required="N" />
    <field name="Text" required="N" />
    <field name="EncodedTextLen" required="N" />
    <field name="EncodedText" required="N" />
    <field name="SideTimeInForce" required="N" />
   </group>
   <field name="HandlInst" required="N" />
   <field name="ExecInst" required="N" />
   <field name="MinQty" required="N" />
   <field name="ExDestination" required="N" />
   <field name="Symbol" required="Y" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="TransactTime" required="Y" />
   <field name="OrdType" required="Y" />
   <field name="Price" required="N" />
   <field name="StopPx" required="N" />
   <field name="Currency" required="N" />
   <field name="TimeInForce" required="N" />
   <field name="ExpireDate" required="N" />
   <field name="ExpireTime" required="N" />
   <field name="MaxFloor" required="N" />
   <field name="MaxShow" required="N" />
   <field name="ManualOrderIndicator" required="N" />
   <field name="CustOrderHandlingInst" required="N" />
   <field name="SelfMatchPreventionID" required="N" />
   <field name="SelfMatchPreventionInstruction" required="N" />
   <group name="NoLegs" required="N">
    <field name="LegSymbol" required="N" />
    <field name="LegSecurityID" required="N" />
    <field name="LegSecurityIDSource" required="N" />
    <field name="LegCFICode" required="N" />
    <field name="LegSecurityType" required="N" />
    <field name="LegMaturityMonthYear" required="N" />
    <field name="LegStrikePrice" required="N" />
    <field name="LegSecurityDesc" required="N" />
    <field name="LegRatioQty" required="N" />
    <field name="LegSide" required="N" />
    <field name="LegPrice" required="N" />
    <field name="LegOptionDelta" required="N" />
   </group>
   <field name="CrossProtocol" required="N" />
  </message>
  <message name="CrossOrderCancelRequest" msgtype="u" msgcat="app">
   <field name="OrderID" required="N" />
   <field name="CrossID" required="Y" />
   <field name="OrigCrossID" required="Y" />
   <field name="CrossType" required="Y" />
   <field name="CrossPrioritization" required="Y" />
   <group name="NoSides" required="Y">
    <field name="Side" required="Y" />
    <field name="OrigClOrdID" required="Y" />
    <field name="ClOrdID" required="Y" />
    <field name="ClientID" required="N" />
    <field name="ExecBroker" required="N" />
    <field name="OrderQty" required="N" />
    <field name="Text" required="N" />
    <field name="EncodedTextLen" required="N" />
    <field name="EncodedText" required="N" />
   </group>
   <field name="Symbol" required="Y" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="TransactTime" required="Y" />
   <field name="ManualOrderIndicator" required="N" />
  </message>
  <message name="SecurityDefinitionRequest" msgtype="c" msgcat="app">
   <field name="SecurityReqID" required="Y" />
   <field name="SecurityRequestType" required="Y" />
   <field name="Symbol" required="N" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="Currency" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
   <group name="NoLegs" required="N">
    <field name="LegSymbol" required="N" />
    <field name="LegSecurityID" required="N" />
    <field name="LegSecurityIDSource" required="N" />
    <field name="LegCFICode" required="N" />
    <field name="LegSecurityType" required="N" />
    <field name="LegMaturityMonthYear" required="N" />
    <field name="LegStrikePrice" required="N" />
    <field name="LegSecurityDesc" required="N" />
    <field name="LegRatioQty" required="N" />
    <field name="LegSide" required="N" />
    <field name="LegPrice" required="N" />
    <field name="LegOptionDelta" required="N" />
   </group>
   <field name="ManualOrderIndicator" required="N" />
  </message>
  <message name="SecurityDefinition" msgtype="d" msgcat="app">
   <field name="SecurityReqID" required="Y" />
   <field name="SecurityResponseID" required="Y" />
   <field name="SecurityResponseType" required="Y" />
   <field name="TotalNumSecurities" required="N" />
   <field name="Symbol" required="N" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="Currency" required="N" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
   <group name="NoLegs" required="N">
    <field name="LegSymbol" required="N" />
    <field name="LegSecurityID" required="N" />
    <field name="LegSecurityIDSource" required="N" />
    <field name="LegCFICode" required="N" />
    <field name="LegSecurityType" required="N" />
    <field name="LegMaturityMonthYear" required="N" />
    <field name="LegStrikePrice" required="N" />
    <field name="LegSecurityDesc" required="N" />
    <field name="LegRatioQty" required="N" />
    <field name="LegSide" required="N" />
    <field name="LegPrice" required="N" />
    <field name="LegOptionDelta" required="N" />
   </group>
  </message>
  <message name="SecurityStatus" msgtype="f" msgcat="app">
   <field name="SecurityStatusReqID" required="N" />
   <field name="Symbol" required="Y" />
   <field name="SymbolSfx" required="N" />
   <field name="SecurityID" required="N" />
   <field name="SecurityIDSource" required="N" />
   <field name="CFICode" required="N" />
   <field name="SecurityType" required="N" />
   <field name="SecuritySubType" required="N" />
   <field name="MaturityMonthYear" required="N" />
   <field name="MaturityDay" required="N" />
   <field name="PutOrCall" required="N" />
   <field name="StrikePrice" required="N" />
   <field name="SecurityExchange" required="N" />
   <field name="SecurityDesc" required="N" />
   <field name="UnsolicitedIndicator" required="N" />
   <field name="SecurityTradingStatus" required="N" />
   <field name="TransactTime" required="N" />
  </message>
  <message name="BusinessMessageReject" msgtype="j" msgcat="app">
   <field name="RefSeqNum" required="N" />
   <field name="RefMsgType" required="Y" />
   <field name="BusinessRejectRefID" required="N" />
   <field name="BusinessRejectReason" required="Y" />
   <field name="Text" required="N" />
   <field name="EncodedTextLen" required="N" />
   <field name="EncodedText" required="N" />
  </message>
 </messages>
 <trailer>
  <field name="SignatureLength" required="N" />
  <field name="Signature" required="N" />
  <field name="CheckSum" required="Y" />
 </trailer>
 <components />
 <fields>
  <field number="1" name="Account" type="STRING" />
  <field number="6" name="AvgPx" type="PRICE" />
  <field number="7" name="BeginSeqNo" type="SEQNUM" />
  <field number="8" name="BeginString" type="STRING" />
  <field number="9" name="BodyLength" type="LENGTH" />
  <field number="10" name="CheckSum" type="STRING" />
  <field number="11" name="ClOrdID" type="STRING" />
  <field number="14" name="CumQty" type="QTY" />
  <field number="15" name="Currency" type="CURRENCY" />
  <field number="16" name="EndSeqNo" type="SEQNUM" />
  <field number="17" name="ExecID" type="STRING" />
  <field number="18" name="ExecInst" type="MULTIPLEVALUESTRING" />
  <field number="19" name="ExecRefID" type="STRING" />
  <field number="20" name="ExecTransType" type="CHAR">
   <value enum="0" description="NEW" />
   <value enum="1" description="CANCEL" />
   <value enum="2" description="CORRECT" />
   <value enum="3" description="STATUS" />
  </field>
  <field number="21" name="HandlInst" type="CHAR">
   <value enum="1" description="AUTOMATED_PRIVATE" />
   <value enum="2" description="AUTOMATED_PUBLIC" />
   <value enum="3" description="MANUAL" />
  </field>
  <field number="22" name="SecurityIDSource" type="STRING" />
  <field number="30" name="LastMkt" type="EXCHANGE" />
  <field number="31" name="LastPx" type="PRICE" />
  <field number="32" name="LastQty" type="QTY" />
  <field number="34" name="MsgSeqNum" type="SEQNUM" />
  <field number="35" name="MsgType" type="STRING" />
  <field number="36" name="NewSeqNo" type="SEQNUM" />
  <field number="37" name="OrderID" type="STRING" />
  <field number="38" name="OrderQty" type="QTY" />
  <field number="39" name="OrdStatus" type="CHAR">
   <value enum="0" description="NEW" />
   <value enum="1" description="PARTIALLY_FILLED" />
   <value enum="2" description="FILLED" />
   <value enum="3" description="DONE_FOR_DAY" />
   <value enum="4" description="CANCELED" />
   <value enum="5" description="REPLACED" />
   <value enum="6" description="PENDING_CANCEL" />
   <value enum="8" description="REJECTED" />
   <value enum="9" description="SUSPENDED" />
   <value enum="A" description="PENDING_NEW" />
   <value enum="C" description="EXPIRED" />
   <value enum="E" description="PENDING_REPLACE" />
  </field>
  <field number="40" name="OrdType" type="CHAR">
   <value enum="1" description="MARKET" />
   <value enum="2" description="LIMIT" />
   <value enum="3" description="STOP" />
   <value enum="4" description="STOP_LIMIT" />
   <value enum="K" description="MARKET_LIMIT" />
  </field>
  <field number="41" name="OrigClOrdID" type="STRING" />
  <field number="43" name="PossDupFlag" type="BOOLEAN" />
  <field number="44" name="Price" type="PRICE" />
  <field number="45" name="RefSeqNum" type="SEQNUM" />
  <field number="47" name="Rule80A" type="CHAR" />
  <field number="48" name="SecurityID" type="STRING" />
  <field number="49" name="SenderCompID" type="STRING" />
  <field number="50" name="SenderSubID" type="STRING" />
  <field number="52" name="SendingTime" type="UTCTIMESTAMP" />
  <field number="54" name="Side" type="CHAR">
   <value enum="1" description="BUY" />
   <value enum="2" description="SELL" />
   <value enum="5" description="SELL_SHORT" />
   <value enum="7" description="UNDISCLOSED" />
   <value enum="8" description="CROSS" />
  </field>
  <field number="55" name="Symbol" type="STRING" />
  <field number="56" name="TargetCompID" type="STRING" />
  <field number="57" name="TargetSubID" type="STRING" />
  <field number="58" name="Text" type="STRING" />
  <field number="59" name="TimeInForce" type="CHAR">
   <value enum="0" description="DAY" />
   <value enum="1" description="GOOD_TILL_CANCEL" />
   <value enum="3" description="FILL_AND_KILL" />
   <value enum="4" description="FILL_OR_KILL" />
   <value enum="6" description="GOOD_TILL_DATE" />
  </field>
  <field number="60" name="TransactTime" type="UTCTIMESTAMP" />
  <field number="65" name="SymbolSfx" type="STRING" />
  <field number="75" name="TradeDate" type="LOCALMKTDATE" />
  <field number="76" name="ExecBroker" type="STRING" />
  <field number="77" name="PositionEffect" type="CHAR" />
  <field number="89" name="Signature" type="DATA" />
  <field number="90" name="SecureDataLen" type="LENGTH" />
  <field number="91" name="SecureData" type="DATA" />
  <field number="93" name="SignatureLength" type="LENGTH" />
  <field number="95" name="RawDataLength" type="LENGTH" />
  <field number="96" name="RawData" type="DATA" />
  <field number="97" name="PossResend" type="BOOLEAN" />
  <field number="98" name="EncryptMethod" type="INT">
   <value enum="0" description="NONE" />
  </field>
  <field number="99" name="StopPx" type="PRICE" />
  <field number="100" name="ExDestination" type="EXCHANGE" />
  <field number="102" name="CxlRejReason" type="INT">
   <value enum="0" description="TOO_LATE" />
   <value enum="1" description="UNKNOWN_ORDER" />
   <value enum="2" description="EXCHANGE_OPTION" />
   <value enum="3" description="ALREADY_PENDING" />
  </field>
  <field number="103" name="OrdRejReason" type="INT">
   <value enum="0" description="EXCHANGE_OPTION" />
   <value enum="1" description="UNKNOWN_SYMBOL" />
   <value enum="2" description="EXCHANGE_CLOSED" />
   <value enum="3" description="EXCEEDS_LIMIT" />
   <value enum="4" description="TOO_LATE" />
   <value enum="5" description="UNKNOWN_ORDER" />
   <value enum="6" description="DUPLICATE_ORDER" />
   <value enum="8" description="STALE_ORDER" />
  </field>
  <field number="107" name="SecurityDesc" type="STRING" />
  <field number="108" name="HeartBtInt" type="INT" />
  <field number="109" name="ClientID" type="STRING" />
  <field number="110" name="MinQty" type="QTY" />
  <field number="111" name="MaxFloor" type="QTY" />
  <field number="112" name="TestReqID" type="STRING" />
  <field number="115" name="OnBehalfOfCompID" type="STRING" />
  <field number="116" name="OnBehalfOfSubID" type="STRING" />
  <field number="117" name="QuoteID" type="STRING" />
  <field number="122" name="OrigSendingTime" type="UTCTIMESTAMP" />
  <field number="123" name="GapFillFlag" type="BOOLEAN" />
  <field number="126" name="ExpireTime" type="UTCTIMESTAMP" />
  <field number="128" name="DeliverToCompID" type="STRING" />
  <field number="129" name="DeliverToSubID" type="STRING" />
  <field number="131" name="QuoteReqID" type="STRING" />
  <field number="141" name="ResetSeqNumFlag" type="BOOLEAN" />
  <field number="142" name="SenderLocationID" type="STRING" />
  <field number="143" name="TargetLocationID" type="STRING" />
  <field number="144" name="OnBehalfOfLocationID" type="STRING" />
  <field number="145" name="DeliverToLocationID" type="STRING" />
  <field number="146" name="NoRelatedSym" type="NUMINGROUP" />
  <field number="150" name="ExecType" type="CHAR">
   <value enum="0" description="NEW" />
   <value enum="1" description="PARTIAL_FILL" />
   <value enum="2" description="FILL" />
   <value enum="3" description="DONE_FOR_DAY" />
   <value enum="4" description="CANCELED" />
   <value enum="5" description="REPLACED" />
   <value enum="6" description="PENDING_CANCEL" />
   <value enum="8" description="REJECTED" />
   <value enum="9" description="SUSPENDED" />
   <value enum="A" description="PENDING_NEW" />
   <value enum="C" description="EXPIRED" />
   <value enum="D" description="RESTATED" />
   <value enum="E" description="PENDING_REPLACE" />
   <value enum="G" description="TRADE_CORRECT" />
   <value enum="H" description="TRADE_CANCEL" />
   <value enum="I" description="ORDER_STATUS" />
  </field>
  <field number="151" name="LeavesQty" type="QTY" />
  <field number="167" name="SecurityType" type="STRING" />
  <field number="198" name="SecondaryOrderID" type="STRING" />
  <field number="200" name="MaturityMonthYear" type="MONTHYEAR" />
  <field number="201" name="PutOrCall" type="INT">
   <value enum="0" description="PUT" />
   <value enum="1" description="CALL" />
  </field>
  <field number="202" name="StrikePrice" type="PRICE" />
  <field number="204" name="CustomerOrFirm" type="INT">
   <value enum="0" description="CUSTOMER" />
   <value enum="1" description="FIRM" />
  </field>
  <field number="205" name="MaturityDay" type="DAYOFMONTH" />
  <field number="207" name="SecurityExchange" type="EXCHANGE" />
  <field number="210" name="MaxShow" type="QTY" />
  <field number="212" name="XmlDataLen" type="LENGTH" />
  <field number="213" name="XmlData" type="DATA" />
  <field number="297" name="QuoteStatus" type="INT">
   <value enum="0" description="ACCEPTED" />
   <value enum="5" description="REJECTED" />
  </field>
  <field number="300" name="QuoteRejectReason" type="INT">
   <value enum="1" description="UNKNOWN_SYMBOL" />
   <value enum="2" description="EXCHANGE_CLOSED" />
   <value enum="3" description="EXCEEDS_LIMIT" />
   <value enum="4" description="TOO_LATE" />
   <value enum="6" description="DUPLICATE" />
   <value enum="9" description="NOT_AUTHORIZED" />
   <value enum="99" description="OTHER" />
  </field>
  <field number="320" name="SecurityReqID" type="STRING" />
  <field number="321" name="SecurityRequestType" type="INT">
   <value enum="0" description="IDENTITY_AND_SPECIFICATIONS" />
   <value enum="1" description="IDENTITY_FOR_SPECIFICATIONS" />
  </field>
  <field number="322" name="SecurityResponseID" type="STRING" />
  <field number="323" name="SecurityResponseType" type="INT">
   <value enum="1" description="ACCEPTED" />
   <value enum="2" description="ACCEPTED_WITH_REVISIONS" />
   <value enum="5" description="REJECTED" />
   <value enum="6" description="NO_MATCH" />
  </field>
  <field number="324" name="SecurityStatusReqID" type="STRING" />
  <field number="325" name="UnsolicitedIndicator" type="BOOLEAN" />
  <field number="326" name="SecurityTradingStatus" type="INT">
   <value enum="2" description="HALT" />
   <value enum="3" description="RESUME" />
   <value enum="17" description="READY_TO_TRADE" />
   <value enum="18" description="NOT_AVAILABLE" />
   <value enum="24" description="PRE_CROSS" />
   <value enum="25" description="CROSS" />
  </field>
  <field number="347" name="MessageEncoding" type="STRING" />
  <field number="354" name="EncodedTextLen" type="LENGTH" />
  <field number="355" name="EncodedText" type="DATA" />
  <field number="369" name="LastMsgSeqNumProcessed" type="SEQNUM" />
  <field number="371" name="RefTagID" type="INT" />
  <field number="372" name="RefMsgType" type="STRING" />
  <field number="373" name="SessionRejectReason" type="INT">
   <value enum="0" description="INVALID_TAG" />
   <value enum="1" description="REQUIRED_TAG_MISSING" />
   <value enum="2" description="TAG_NOT_IN_MESSAGE" />
   <value enum="3" description="UNDEFINED_TAG" />
   <value enum="4" description="EMPTY_VALUE" />
   <value enum="5" description="VALUE_OUT_OF_RANGE" />
   <value enum="6" description="WRONG_FORMAT" />
   <value enum="7" description="DECRYPTION" />
   <value enum="8" description="SIGNATURE" />
   <value enum="9" description="COMP_ID" />
   <value enum="10" description="SENDING_TIME" />
   <value enum="11" description="INVALID_MSG_TYPE" />
  </field>
  <field number="378" name="ExecRestatementReason" type="INT" />
  <field number="379" name="BusinessRejectRefID" type="STRING" />
  <field number="380" name="BusinessRejectReason" type="INT">
   <value enum="0" description="OTHER" />
   <value enum="1" description="UNKNOWN_ID" />
   <value enum="2" description="UNKNOWN_SECURITY" />
   <value enum="3" description="UNSUPPORTED_MESSAGE_TYPE" />
   <value enum="4" description="APPLICATION_NOT_AVAILABLE" />
   <value enum="5" description="FIELD_MISSING" />
   <value enum="6" description="NOT_AUTHORIZED" />
  </field>
  <field number="383" name="MaxMessageSize" type="LENGTH" />
  <field number="393" name="TotalNumSecurities" type="INT" />
  <field number="432" name="ExpireDate" type="LOCALMKTDATE" />
  <field number="434" name="CxlRejResponseTo" type="CHAR">
   <value enum="1" description="CANCEL" />
   <value enum="2" description="REPLACE" />
  </field>
  <field number="442" name="MultiLegReportingType" type="CHAR">
   <value enum="1" description="SINGLE" />
   <value enum="2" description="LEG" />
   <value enum="3" description="SPREAD" />
  </field>
  <field number="461" name="CFICode" type="STRING" />
  <field number="527" name="SecondaryExecID" type="STRING" />
  <field number="530" name="MassCancelRequestType" type="CHAR">
   <value enum="1" description="SECURITY" />
   <value enum="2" description="UNDERLYING" />
   <value enum="3" description="PRODUCT" />
   <value enum="4" description="CFI_CODE" />
   <value enum="5" description="SECURITY_TYPE" />
   <value enum="6" description="TRADING_SESSION" />
   <value enum="7" description="ALL_ORDERS" />
   <value enum="9" description="MARKET_SEGMENT" />
   <value enum="A" description="SECURITY_GROUP" />
  </field>
  <field number="531" name="MassCancelResponse" type="CHAR">
   <value enum="0" description="REJECTED" />
   <value enum="1" description="SECURITY" />
   <value enum="2" description="UNDERLYING" />
   <value enum="3" description="PRODUCT" />
   <value enum="4" description="CFI_CODE" />
   <value enum="5" description="SECURITY_TYPE" />
   <value enum="6" description="TRADING_SESSION" />
   <value enum="7" description="ALL_ORDERS" />
   <value enum="9" description="MARKET_SEGMENT" />
   <value enum="A" description="SECURITY_GROUP" />
  </field>
  <field number="532" name="MassCancelRejectReason" type="INT">
   <value enum="0" description="NOT_SUPPORTED" />
   <value enum="1" description="UNKNOWN_SECURITY" />
   <value enum="99" description="OTHER" />
  </field>
  <field number="533" name="TotalAffectedOrders" type="INT" />
  <field number="548" name="CrossID" type="STRING" />
  <field number="549" name="CrossType" type="INT">
   <value enum="1" description="ALL_OR_NONE" />
   <value enum="2" description="IMMEDIATE_OR_CANCEL" />
   <value enum="3" description="ONE_SIDE" />
   <value enum="4" description="SAME_PRICE" />
   <value enum="20" description="R_CROSS" />
   <value enum="21" description="C_CROSS" />
  </field>
  <field number="550" name="CrossPrioritization" type="INT">
   <value enum="0" description="NONE" />
   <value enum="1" description="BUY_SIDE" />
   <value enum="2" description="SELL_SIDE" />
  </field>
  <field number="551" name="OrigCrossID" type="STRING" />
  <field number="552" name="NoSides" type="NUMINGROUP" />
  <field number="553" name="Username" type="STRING" />
  <field number="554" name="Password" type="STRING" />
  <field number="555" name="NoLegs" type="NUMINGROUP" />
  <field number="566" name="LegPrice" type="PRICE" />
  <field number="584" name="MassStatusReqID" type="STRING" />
  <field number="585" name="MassStatusReqType" type="INT" />
  <field number="600" name="LegSymbol" type="STRING" />
  <field number="602" name="LegSecurityID" type="STRING" />
  <field number="603" name="LegSecurityIDSource" type="STRING" />
  <field number="608" name="LegCFICode" type="STRING" />
  <field number="609" name="LegSecurityType" type="STRING" />
  <field number="610" name="LegMaturityMonthYear" type="MONTHYEAR" />
  <field number="612" name="LegStrikePrice" type="PRICE" />
  <field number="620" name="LegSecurityDesc" type="STRING" />
  <field number="623" name="LegRatioQty" type="FLOAT" />
  <field number="624" name="LegSide" type="CHAR" />
  <field number="762" name="SecuritySubType" type="STRING" />
  <field number="789" name="NextExpectedMsgSeqNum" type="SEQNUM" />
  <field number="790" name="OrdStatusReqID" type="STRING" />
  <field number="912" name="LastRptRequested" type="BOOLEAN" />
  <field number="962" name="SideTimeInForce" type="CHAR">
   <value enum="0" description="REMAINDER_RESTS" />
   <value enum="3" description="REMAINDER_CANCELED" />
  </field>
  <field number="1017" name="LegOptionDelta" type="FLOAT" />
  <field number="1028" name="ManualOrderIndicator" type="BOOLEAN" />
  <field number="1031" name="CustOrderHandlingInst" type="STRING" />
  <field number="1369" name="MassActionReportID" type="STRING" />
  <field number="1373" name="MassActionType" type="INT">
   <value enum="3" description="CANCEL_ORDERS" />
  </field>
  <field number="1374" name="MassActionScope" type="INT" />
  <field number="1375" name="MassActionResponse" type="INT">
   <value enum="0" description="REJECTED" />
   <value enum="1" description="ACCEPTED" />
  </field>
  <field number="1376" name="MassActionRejectReason" type="INT" />
  <field number="1400" name="EncryptedPasswordMethod" type="STRING" />
  <field number="1401" name="EncryptedPasswordLen" type="LENGTH" />
  <field number="1402" name="EncryptedPassword" type="DATA" />
  <field number="1603" name="ApplicationSystemName" type="STRING" />
  <field number="1604" name="ApplicationSystemVersion" type="STRING" />
  <field number="1605" name="ApplicationSystemVendor" type="STRING" />
  <field number="7928" name="SelfMatchPreventionID" type="STRING" />
  <field number="8000" name="SelfMatchPreventionInstruction" type="CHAR" />
  <field number="9702" name="CtiCode" type="CHAR" />
  <field number="9717" name="CorrelationClOrdID" type="STRING" />
  <field number="9770" name="ExchangeQuoteRequestID" type="STRING" />
  <field number="9943" name="QuoteType" type="STRING" />
  <field number="20539" name="CrossProtocol" type="CHAR">
   <value enum="G" description="G_CROSS" />
   <value enum="A" description="A_CROSS" />
   <value enum="C" description="C_CROSS" />
   <value enum="R" description="R_CROSS" />
  </field>
  <field number="20540" name="CrossLinkID" type="STRING" />
  <field number="20541" name="CrossRole" type="INT">
   <value enum="1" description="INITIATOR" />
   <value enum="2" description="COUNTERPARTY" />
  </field>
 </fields>
</fix>
